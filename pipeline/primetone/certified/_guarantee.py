"""What is proved about a design's result, in words."""

from primetone.certified._design import Design
from primetone.certified._recover import Recovery


def chance(design: Design) -> float:
    probability = design.request.probability
    return probability if design.drawn and probability is not None else 1.0


def promise(design: Design, k: int, subject: str) -> str:
    """The guarantee before any sample is seen. `subject` is "function" or "vector"."""
    request = design.request
    if design.drawn:
        scope = f"with probability at least {chance(design)}, for any one {subject}"
    else:
        scope = f"deterministic, for every {subject}"
    if request.epsilon is None:
        return f"{scope} with at most {k} terms: exact, to rounding"
    beyond = " + 22 * sqrt(k) * |c outside the band|_1" if subject == "function" else ""
    return (
        f"{scope}: |c - result|_2 <= |c - best k terms|_2 + 22 * epsilon / sqrt(k) * "
        f"|c - best k/epsilon terms|_1{beyond}, to rounding, where c is all the coefficients, "
        f"k = {request.k} and epsilon = {request.epsilon:g}"
    )


def verdict(design: Design, k: int, subject: str, recovery: Recovery) -> tuple[bool, str]:
    """Whether the promise stands now that the samples are in, and the words for it."""
    if design.request.epsilon is not None or recovery.leftover <= recovery.tolerance:
        return True, promise(design, k, subject)
    return False, (
        f"none: the residual is {recovery.residual:.2g}, so the {subject} has more than {k} terms, "
        "noise, or terms out of range. Raise k, or give epsilon for a bound that always holds"
    )


def refuted(share: float) -> str:
    """The words for terms that fit the blocks, but miss further points by `share` of the values."""
    return (
        f"none: the terms fit the blocks, but miss the function by {share:.2g} of its size at "
        "further points. It has terms outside the band, which alias to these, or more than k. "
        "Raise the bandwidth: a real cosine needs both w and -w inside it"
    )
