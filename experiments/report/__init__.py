"""Turn the results files into the tables, the chart and the notebooks' figures."""
