"""Rolling `auto` as earlier releases fitted it. A stored one serves until its stream's next refit."""
