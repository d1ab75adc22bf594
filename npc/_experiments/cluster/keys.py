"""The key file: a private key and its certificate, which each side shows and alone trusts."""

import re
import ssl
from datetime import datetime, timezone
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from npc._base.errors import InputError
from npc._base.files import require_secret
from npc._base.text import read_text

_HEADLINE = "# An npc key, version 1. Whoever has it can run anything as root on its workers.\n"


def new_key() -> str:
    """It holds at any date, whatever a worker's clock says."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "npc sweep")])
    first, last = (datetime(year, 1, 1, tzinfo=timezone.utc) for year in (1970, 9999))
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), first, last)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return _HEADLINE + (private + builder.sign(key, hashes.SHA256()).public_bytes(pem)).decode()


def security(file: Path) -> Security:
    """Whatever Dask's own settings say."""
    text = read_text(file)
    require_secret(file)
    if (version := re.match(r"# An npc key, version (\d+)", text)) and version[1] != "1":
        raise InputError(f"{file} is a key of version {version[1]}: upgrade npc")
    roles = {
        f"tls_{role}_{part}": str(file)
        for role in ("scheduler", "worker", "client")
        for part in ("key", "cert")
    }
    found = Security(
        True,
        tls_ca_file=str(file),
        tls_min_version=ssl.TLSVersion.TLSv1_3,
        tls_max_version=None,
        tls_ciphers=None,
        **roles,
    )
    try:
        if "ENCRYPTED" in text:  # OpenSSL would ask for a password
            raise ssl.SSLError
        found.get_connection_args("client")
    except ssl.SSLError:
        raise InputError(
            f"{file} is not an npc key: `npc run --serve` makes one where there is none"
        ) from None
    return found
