"""Layouts that one provider or standard defines, and that a file shows by a mark of its own."""
