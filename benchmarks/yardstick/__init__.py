"""The scorer and the rivals. They share no code with gridcast, and read only the files that a backtest writes."""
