"""Generate the Python stubs of protos/, which are checked in as app/v1/.

Usage: .venv/bin/python scripts/generate_stubs.py [DESTINATION]
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main(destination: Path) -> None:
    protos = ROOT / "protos"
    sources = sorted(str(path.relative_to(protos)) for path in protos.rglob("*.proto"))
    services = [source for source in sources if source.endswith("_service.proto")]
    programs = Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as out:
        for files, code, types in ((sources, "python", "mypy"), (services, "grpc_python", "mypy_grpc")):
            plugin = f"--plugin={programs / f'protoc-gen-{types}'}"
            outputs = (f"--{code}_out={out}", f"--{types}_out=quiet:{out}")
            subprocess.run(
                [sys.executable, "-m", "grpc_tools.protoc", "-I.", plugin, *outputs, *files],
                cwd=protos,
                check=True,
            )
        for old in destination.glob("*_pb2*"):
            old.unlink()
        shutil.copytree(Path(out, "fetfit", "v1"), destination, dirs_exist_ok=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "app" / "v1")
