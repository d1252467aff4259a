"""The default model."""

from gridcast.models.gelm import GranularElm

Auto = GranularElm
