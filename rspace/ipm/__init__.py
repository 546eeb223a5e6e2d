"""The interior-point method. It knows nothing of buses or devices."""
