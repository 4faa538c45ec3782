from bayesloc.io.folders import folder_record, lock

COMMANDS = (
    *("locate", "locate-new", "CONFIG.cfg", "demo", "fit", "fit --joint", "region", "simulate"),
    *("errors variogram", "errors picks", "errors picks --signal", "tables export", "example"),
)


def contents(folder):
    """The bytes of every file but the lock, by its path from the folder."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != lock.NAME)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def results(folder):
    """As `contents`, without the record."""
    return {name: data for name, data in contents(folder).items() if name != folder_record.NAME}


def plant(folder, names):
    """Put a file of the user's under each name; gives their `contents`."""
    planted = {name: f"my own {name}\n".encode() for name in names}
    for name, data in planted.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return planted
