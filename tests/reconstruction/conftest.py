from raw_discs import discs, played

__all__ = ["discs", "played"]
