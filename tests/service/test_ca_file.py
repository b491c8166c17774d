"""A home-made certificate authority, as the manual page mosquitto-tls(7) makes one."""

import asyncio
import ssl
import subprocess

import pytest

from warnrelay.service import fetch

NEW_KEY = "-newkey rsa:2048 -nodes"


def openssl(folder, words):
    subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)


def authority(folder, name):
    """It has no keyUsage."""
    openssl(folder, f"req -new -x509 {NEW_KEY} -subj /CN={name} -keyout {name}.key -out {name}.crt")
    return folder / f"{name}.crt"


def serve(lab, common_name):
    """Its certificate has a common name and no extensions."""
    folder = lab.folder
    openssl(folder, f"req -new {NEW_KEY} -subj /CN={common_name} -keyout web.key -out web.csr")
    openssl(folder, "x509 -req -in web.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out web.crt")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "web.crt", folder / "web.key")
    return f"https://localhost:{lab.web({'/': b'hello'}, tls=tls).server_port}/"


def download(url, ca_file):
    async def get():
        async with fetch.session(fetch.tls_context(ca_file)) as client:
            return await fetch.download(client, url, {}, limit=100, timeout_s=30)

    return asyncio.run(get()).body


@pytest.fixture
def strict_by_default(monkeypatch):
    """Python 3.13's default, on any version."""
    create = ssl.create_default_context

    def create_strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)


def test_a_home_made_authority_is_trusted(lab):
    ca_file = authority(lab.folder, "ca")
    assert download(serve(lab, "localhost"), ca_file) == b"hello"


@pytest.mark.usefixtures("strict_by_default")
def test_only_a_ca_file_turns_strict_checking_off(tmp_path):
    assert not fetch.tls_context(authority(tmp_path, "ca")).verify_flags & ssl.VERIFY_X509_STRICT
    assert fetch.tls_context(None).verify_flags & ssl.VERIFY_X509_STRICT


def test_a_certificate_for_another_name_is_refused(lab):
    ca_file = authority(lab.folder, "ca")
    with pytest.raises(fetch.FetchError, match="Hostname mismatch"):
        download(serve(lab, "other.example"), ca_file)


def test_a_certificate_from_another_authority_is_refused(lab):
    authority(lab.folder, "ca")
    with pytest.raises(fetch.FetchError, match="CERTIFICATE_VERIFY_FAILED"):
        download(serve(lab, "localhost"), authority(lab.folder, "other"))
