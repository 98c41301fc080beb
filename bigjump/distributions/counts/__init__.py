"""The laws of claim counts, as the engines use them. A request names them in `frequency.py`."""
