"""How well the command line predicts systems whose behaviour at higher load is known."""
