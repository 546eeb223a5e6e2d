"""Results for people to look at: the text summary and the plot."""
