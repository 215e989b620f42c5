"""Passwords and certificates, from the files that the settings name."""

import ssl
from pathlib import Path

from faultpin._errors import InputError
from faultpin._text import read_text

_LARGEST_FILE_BYTES = 2**20
_LONGEST_PASSWORD_BYTES = 65535


def read_password(path: Path) -> str:
    password = read_text(path, _LARGEST_FILE_BYTES).strip("\n")
    if not password or "\n" in password or len(password.encode()) > _LONGEST_PASSWORD_BYTES:
        raise InputError(path, "must hold the password alone, on one line")
    return password


def load_certificate(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    def refuse_passphrase() -> str:
        raise InputError(key_file or cert_file, "is encrypted, and no one is there to unlock it")

    try:
        context.load_cert_chain(cert_file, key_file, refuse_passphrase)
    except OSError as error:
        files = " and ".join(str(path) for path in (cert_file, key_file) if path)
        hint = "" if key_file else ". If the key is in a file of its own, name that as key_file"
        raise InputError(files, f"cannot be read as a PEM certificate and its key: {error.strerror}{hint}") from error
