from tests.pipeline.toy import fitted

__all__ = ["fitted"]
