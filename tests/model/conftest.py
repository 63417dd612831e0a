from tests.fitting import double_precision

__all__ = ["double_precision"]
