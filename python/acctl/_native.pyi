from collections.abc import Callable

VERSION: str

def main(arguments: list[str], program: str | None) -> int:
    """Runs the command, once in a process, and returns its exit status.

    `program` is the script with which workers and job scripts start acctl again.
    """

def run_flags() -> str:
    """Returns JSON that says, for each flag of `acctl run`, how it takes its value."""

def verdict_of(codes: list[str]) -> str:
    """Returns the verdict on a result whose warnings have these codes."""

def quote(quantiles: tuple[float, float, float], unit: str) -> str:
    """Words the 5, 50 and 95 % quantiles as the command does."""

def quoted(summary: bytes) -> list[tuple[str, str]]:
    """Returns the label and the text of each figure that the command prints for this summary."""

def complex_samples(
    files: list[bytes],
    count: int | None,
    grid: tuple[tuple[float, float] | None, int | None] | None,
) -> tuple[list[float], bytearray]:
    """Returns frequencies, and `count` samples or else all, as the bytes of complex numbers.

    `grid` is the range and the size of an even grid. Without it, the grid is the result's own.
    """

def run(
    arguments: list[str], keeps_lone_samples: bool, on_progress: Callable[[int, int], object]
) -> str:
    """Does what `acctl run` does, and returns JSON with the names, failures and warnings.

    `on_progress` often gets the numbers of finished curves and of all. If it raises, the run stops.
    """
