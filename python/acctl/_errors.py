"""Defines acctl's exceptions and warnings. Their messages are those of the command."""


class AcctlError(Exception):
    """Something could not be done. The message says what, and what to do about it.

    Where it names a flag such as `--sum-rule`, use the keyword `sum_rule`.
    """


class UsageError(AcctlError, ValueError):
    """The call is wrong in itself, whatever the data are."""


class CurveError(AcctlError):
    """A curve cannot be read or continued."""


class AcctlWarning(UserWarning):
    """The base of acctl's warnings. `code` says which one it is, as in a result's summary."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class CautionWarning(AcctlWarning):
    """The spectra fit the data, but their bands rest on an assumption."""


class UnreliableWarning(AcctlWarning):
    """The bands are not to be trusted."""


class FailedCurvesWarning(AcctlWarning):
    """Some curves have no result, while the others were done."""
