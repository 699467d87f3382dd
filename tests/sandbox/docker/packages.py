"""Tiny real packages, so that pip, npm and apt can install something with no registry."""

import io
import json
import tarfile
import zipfile


def wheel(folder, name, version, files):
    stem = f"{name.replace('-', '_')}-{version}"
    about = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as archive:
        for path, text in (files | {f"$/{key}": text for key, text in about.items()}).items():
            archive.writestr(path.replace("$", f"{stem}.dist-info"), text)


def npm_tarball(manifest, files):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        for path, text in (files | {"package.json": json.dumps(manifest)}).items():
            entry = tarfile.TarInfo(f"package/{path}")
            entry.size = len(text)
            tar.addfile(entry, io.BytesIO(text.encode()))
    return archive.getvalue()
