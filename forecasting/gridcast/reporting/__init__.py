"""What the reports of backtests and studies share: the look of charts and pages, and how they are written."""
