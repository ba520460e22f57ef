"""Build an sdist, and from it a wheel that holds its libraries and their licences."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NOTICE = """\
This wheel bundles the libraries below. SLICOT 5.0 is under the GPL, version 2 or later, which binds
the wheel as a whole. Whoever passes it on must offer the sources too: ours are in the sdist, and
`apt-get source <package>=<version>` fetches the others.

"""


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def linked_libraries(wheel, folder):
    """The real files that the compiled module loads."""
    shutil.unpack_archive(wheel, folder, "zip")
    (module,) = folder.rglob("_compiled*.so")
    return [Path(x).resolve() for x in re.findall(r"=> (/\S+)", run("ldd", module))]


def add_licences(tree, libraries):
    (licences,) = tree.glob("*.dist-info/licenses")
    lines = []
    for bundled in sorted(tree.glob("*.libs/*")):
        name = re.sub(r"-[0-9a-f]{8}(?=\.)", "", bundled.name)  # auditwheel adds a hash
        (original,) = (x for x in libraries if x.name == name)
        package = run("dpkg-query", "--search", original).partition(":")[0]
        text = Path("/usr/share/doc", package, "copyright").read_text("utf-8")
        (licences / f"{package}.txt").write_text(text, "utf-8")
        for common in Path("/usr/share/common-licenses").iterdir():
            if re.search(rf"{common}(?![-\w])", text):
                shutil.copyfile(common, licences / common.name)
        version = run("dpkg-query", "--show", "--showformat=${Version}", package)
        lines.append(f"{bundled.name}: {package} {version}, see {package}.txt\n")
    (licences / "BUNDLED.txt").write_text(NOTICE + "".join(lines), "utf-8")


def main():
    if not shutil.which("dpkg-query"):
        raise SystemExit("The licences of the libraries are looked up with dpkg, which is missing.")
    if run("git", "-C", ROOT, "status", "--porcelain", "--untracked-files=no"):
        print("Changes that are not committed are left out.")
    with tempfile.TemporaryDirectory() as name:
        work, dist = Path(name), ROOT / "dist"
        run("git", "clone", "--quiet", ROOT, work / "source")
        run("pyproject-build", "--outdir", work / "plain", work / "source")
        (plain,), (sdist,) = work.glob("plain/*.whl"), work.glob("plain/*.tar.gz")
        run("auditwheel", "repair", "--wheel-dir", work / "repaired", plain)
        run("wheel", "unpack", "--dest", work / "tree", *work.glob("repaired/*.whl"))
        (tree,) = work.glob("tree/*")
        add_licences(tree, linked_libraries(plain, work / "unpacked"))

        dist.mkdir(exist_ok=True)
        for old in dist.glob("pyfditools-*"):
            old.unlink()
        shutil.copy(sdist, dist)
        run("wheel", "pack", "--dest-dir", dist, tree)
    print(*sorted(dist.glob("pyfditools-*")), sep="\n")


if __name__ == "__main__":
    main()
