"""The error raised for input that cannot be used."""


class InputError(ValueError):
    """Bad input. The message names the file, the line and the cause, where they are known."""

    def __init__(self, cause: str, source: object = None, line: int | None = None) -> None:
        place = [] if source is None else [str(source)]
        if line is not None:
            place.append(f"line {line}")
        super().__init__(f"{', '.join(place)}: {cause}" if place else cause)
