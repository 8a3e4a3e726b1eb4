"""Faults that a user can mend, each with its exit code."""

from typing import ClassVar

SOME_FAILED = 1
INTERRUPTED = 130


class CortistatError(Exception):
    """One message: the file or setting at fault, the cause and the remedy."""

    exit_code: ClassVar[int]

    def __init__(self, where: object, cause: str, remedy: str) -> None:
        self.where, self.cause, self.remedy = str(where), cause, remedy
        super().__init__(self.where, cause, remedy)

    def __str__(self) -> str:
        return f"{self.where}: {self.cause} {self.remedy}"


class InvalidBIDSError(CortistatError):
    """The dataset is not valid BIDS."""

    exit_code = 16


class UnsupportedLevelError(CortistatError):
    """The analysis level is not supported."""

    exit_code = 17


class NoMatchError(CortistatError):
    """The filters matched nothing."""

    exit_code = 18


class SettingsError(CortistatError):
    """The command line or the settings are wrong."""

    exit_code = 64


class DataError(CortistatError):
    """The data cannot be used."""

    exit_code = 65


class MissingInputError(CortistatError):
    """An input is missing."""

    exit_code = 66


class InternalError(CortistatError):
    """A fault in cortistat itself."""

    exit_code = 70


class CannotWriteError(CortistatError):
    """The output cannot be written."""

    exit_code = 73
