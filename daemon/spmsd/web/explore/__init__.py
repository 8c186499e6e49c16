"""The history pages: the JSON behind them, from a state folder or from files."""
