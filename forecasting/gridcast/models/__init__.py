"""What a model from another package builds on. docs/models.md has the guide."""

from gridcast.models.base import FitContext, Model

__all__ = ["FitContext", "Model"]
