"""The formats that results are saved in, one module each."""
