import os


def E(k: str, v: float) -> float:
    return float(os.environ.get(k, v))
