"""The Vagrantfile under the real Vagrant, up to the box. `.ci/run` runs these, and `.ci/vagrant` the rest."""

import hashlib
import io
import json
import os
import re
import subprocess
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
FILES = {
    "virtualbox": ("jammy-server-cloudimg-amd64-vagrant.box", "sha256", " *"),
    "libvirt": ("debian-13-generic-amd64.qcow2", "sha512", "  "),
}


def write_box(file, provider):
    with tarfile.open(file, "w") as archive:
        member, text = tarfile.TarInfo("metadata.json"), json.dumps({"provider": provider}).encode()
        member.size = len(text)
        archive.addfile(member, io.BytesIO(text))


@pytest.fixture
def site(tmp_path):
    """Each distribution's folder, in its own format."""
    folder = tmp_path / "site"
    folder.mkdir()
    write_box(folder / FILES["virtualbox"][0], "virtualbox")
    subprocess.run(["qemu-img", "create", "-qf", "qcow2", folder / FILES["libvirt"][0], "3G"], check=True)
    for name, digest, separator in FILES.values():
        sums = {f"{name}.json": "0" * 64, name: hashlib.new(digest, (folder / name).read_bytes()).hexdigest()}
        lines = [f"{value}{separator}{file}\n" for file, value in sums.items()]
        (folder / f"{digest.upper()}SUMS").write_text("".join(lines))
    return folder


@pytest.fixture
def up(tmp_path, site):
    def call(provider, **settings):
        places = {"VAGRANT_HOME": tmp_path / "my home", "VAGRANT_DOTFILE_PATH": tmp_path / "state"}
        variables = {"VAGRANT_CHECKPOINT_DISABLE": "1", "NPC_MIRROR": site.as_uri(), **places, **settings}
        command = ["ruby", HERE / "add_box.rb", provider]
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        done = subprocess.run(command, cwd=HERE.parents[1], env=environment, capture_output=True, text=True)
        return done.stderr if done.returncode else json.loads(done.stdout)

    return call


def test_a_cloud_image_becomes_a_box_with_a_disk_that_makes_vagrants_user(up, tmp_path):
    made = up("libvirt")
    assert made["box"] == "npc-debian-13"
    disk, seed = (Path(made["folder"], name) for name in ("disk.img", "seed.img"))
    assert "20 GiB" in subprocess.check_output(["qemu-img", "info", disk], text=True)
    subprocess.run(["qemu-img", "convert", "-O", "raw", seed, tmp_path / "raw"], check=True)
    raw = (tmp_path / "raw").read_bytes()
    assert raw[43:54] == b"CIDATA     "
    (user,) = json.loads(re.search(rb"#cloud-config\n(.*)\n", raw)[1])["users"]
    assert user["name"] == "vagrant" and user["ssh_authorized_keys"][0].startswith("ssh-")
    assert list((tmp_path / "my home/tmp").iterdir()) == []


def test_a_box_is_fetched_once(up):
    assert up("virtualbox")["box"] == up("virtualbox", NPC_MIRROR="file:///gone")["box"] == "npc-ubuntu-22.04"


@pytest.mark.parametrize("provider", FILES)
def test_an_image_that_fails_its_checksum_is_not_kept(up, site, tmp_path, provider):
    with (site / FILES[provider][0]).open("ab") as image:
        image.write(b"\0")
    assert "does not match its checksum" in up(provider)
    assert list((tmp_path / "my home").glob("*/npc*")) == []


@pytest.mark.parametrize(
    ("provider", "address"),
    [
        ("virtualbox", "https://cloud-images.ubuntu.com/jammy/current/SHA256SUMS"),
        ("libvirt", "https://cloud.debian.org/images/cloud/trixie/latest/SHA512SUMS"),
    ],
)
def test_with_no_setting_it_asks_the_distribution(up, tmp_path, provider, address):
    (tmp_path / "curl").write_text("#!/bin/sh\necho 'curl: (6) offline' >&2; exit 6")
    (tmp_path / "curl").chmod(0o755)
    assert f"Cannot download {address} (offline)" in up(
        provider, NPC_MIRROR="", PATH=f"{tmp_path}:{os.defpath}"
    )


@pytest.mark.parametrize(
    ("provider", "box"), [("virtualbox", "bento/debian-12"), ("libvirt", "debian/bookworm64")]
)
def test_a_cached_box_of_the_first_release_is_still_chosen(up, tmp_path, provider, box):
    folder = tmp_path / "my home/boxes" / box.replace("/", "-VAGRANTSLASH-") / "1.2" / provider
    folder.mkdir(parents=True)
    (folder / "metadata.json").write_text(json.dumps({"provider": provider}))
    (tmp_path / "my home/setup_version").write_text("1.5")
    assert up(provider)["box"] == box


def test_a_box_of_the_users_own_is_taken_as_it_is(up, tmp_path):
    write_box(tmp_path / "mine.box", "libvirt")
    chosen = up("libvirt", NPC_BOX="mine", NPC_BOX_URL=(tmp_path / "mine.box").as_uri())
    assert (chosen["box"], chosen["provisioners"]) == ("mine", 1)


def test_docker_needs_no_box(up):
    assert up("docker") == {"box": None, "folder": None, "provisioners": 0}
