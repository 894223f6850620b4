"""Build docker/Dockerfile with buildah, which needs no container engine and no registry. Run it as root."""

import ast
import re
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

from tests.support.networks import ROOT
from tests.support.service import ENVIRONMENT

SECRETS = {"SSP_TOKEN": "an-operators-long-token", "REDIS_PASSWORD": "a-password", "GRAFANA_PASSWORD": "another"}
COMPOSE = (ROOT / "docker-compose.yml").read_text()
# Where the build finds this machine's settings. They are mounted, so no layer holds them.
CERTIFICATES, PIP, APT, SOURCES = MOUNTED = (
    "/etc/machine.crt",
    "/etc/pip.conf",
    "/etc/apt/apt.conf.d/99machine",
    "/etc/apt/sources.list.d/machine.list",
)


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def apt_mirror():
    """The address from which this machine installs its own release, and that release's name."""
    release = re.search(r"^VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text(), re.MULTILINE)[1]
    found = output_of("apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)")
    mirrors = [line.split()[1] for line in found.splitlines() if line.split()[0] == release]
    # Other vendors' repositories can use the release's name too.
    return max(mirrors, key=lambda url: url.endswith(("/debian/", "/ubuntu/", "/ubuntu-ports/"))), release


def machine_settings():
    """The text of each mounted file: how this machine reaches Debian's and Python's packages."""
    pip = {}
    # Files come after the environment in this list, and must not override it.
    for line in reversed(output_of(sys.executable, "-m", "pip", "config", "list").splitlines()):
        name, _, value = line.partition("=")
        pip[name.rpartition(".")[2]] = ast.literal_eval(value)
    certificates = Path(pip.get("cert") or ssl.get_default_verify_paths().cafile).read_text()
    remote = {
        name: " ".join(word for word in pip.get(name, "").split() if not word.startswith(("file:", "/")))
        for name in ("index-url", "extra-index-url", "trusted-host", "proxy", "timeout", "default-timeout")
    } | {"cert": CERTIFICATES}
    apt = re.findall(r"^Acquire::.*(?:Proxy|Check-).*\n", output_of("apt-config", "dump"), re.MULTILINE)
    return {
        CERTIFICATES: certificates,
        PIP: "[global]\n" + "".join(f"{name} = {value}\n" for name, value in remote.items() if value),
        APT: "".join(apt) + f'Acquire::https::CaInfo "{CERTIFICATES}";\n',
        SOURCES: "deb {} {} main\n".format(*apt_mirror()),
    }


class Image:
    """The image and one container of it, with all of buildah's storage in `folder`."""

    def __init__(self, folder):
        self._folder = folder
        self.buildah = ("buildah", "--storage-driver", "vfs", "--root", folder / "root", "--runroot", folder / "run")

    def build(self):
        volumes = []
        for target, text in machine_settings().items():
            source = self._folder / Path(target).name
            source.write_text(text)
            source.chmod(0o644)
            volumes += ["--volume", f"{source}:{target}:ro"]
        options = ("--isolation", "chroot", "--pull-never", "--from", self._base(), "--tag", "ssp", *volumes)
        output_of(*self.buildah, "bud", *options, "--file", ROOT / "docker/Dockerfile", ROOT)
        self._container = output_of(*self.buildah, "from", "--pull-never", "ssp").strip()
        self.files = Path(output_of(*self.buildah, "mount", self._container).strip())

    def _base(self):
        """A minimal Debian from this machine's mirror, in place of the registry's slim one."""
        mirror, release = apt_mirror()
        files = self._folder / "base"
        output_of("debootstrap", "--variant=minbase", release, files, mirror)
        from_this_machine = ("etc/apt/sources.list", "etc/hostname", "etc/resolv.conf", "var/log/bootstrap.log")
        downloads = ("var/cache/apt/*.bin", "var/cache/apt/archives/*.deb", "var/lib/apt/lists/*")
        not_in_slim = ("dev/*", "usr/share/info/*", "usr/share/locale/*", "usr/share/man/*/*")
        for pattern in (*from_this_machine, *downloads, *not_in_slim):
            for path in list(files.glob(pattern)):
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        container = output_of(*self.buildah, "from", "scratch").strip()
        output_of(*self.buildah, "add", container, files, "/")
        output_of(*self.buildah, "commit", "--rm", container, "base")
        return "localhost/base"

    def command(self, *words, env=None):
        """The command that runs `words` in the container, as the image's user and on this machine's network."""
        variables = [f"--env={name}={value}" for name, value in (env or {}).items()]
        return (*self.buildah, "run", "--isolation", "chroot", *variables, self._container, "--", *words)

    def run(self, *words, env=None, **options):
        return subprocess.run(self.command(*words, env=env), capture_output=True, text=True, **options)
