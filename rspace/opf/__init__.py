"""The AC optimal power flow model, in per unit."""
