"""Puts two things in the wheel that are not in the repository.

Compiled kernels make the first run as fast as any other. They are only a cache: if compiling fails here,
or the wheel meets another Python or Numba, they compile on first use. And the report's plotly.js is all
that we use of the plotly package, which is twelve times its size.
"""

import compileall
import gzip
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parent
KERNELS, PLOTLY = "collectors/compiled", "opanalysis/report/page/plotly"
# With the large logs, these call every kernel with the types that users' runs do.
COMMANDS = """
analyze sample_logs/nginx-pool.log.gz --save {scratch}/model.json
whatif {scratch}/model.json --load 1x --queues 2
whatif {scratch}/model.json --users 10 --think 1s
simulate M/M/2 --rate 50 --service 20ms --speeds 2,1 --requests 2000
simulate M/M/2-PS --rate 50 --service 20ms --requests 2000
simulate birth-death --births 1,1 --deaths 2,2 --requests 2000
"""
LARGE_LOGS = ("nginx-pool.log.gz", "caddy-noqueue.json.gz")  # repeated, since small logs are not scanned
LARGE_BYTES = 64 << 20
# Nearly every x86 server has these (x86-64-v3), so a wheel or an image can move between machines.
X86_FEATURES = "sse2 sse3 ssse3 sse4.1 sse4.2 popcnt avx avx2 bmi bmi2 lzcnt movbe cmov cx8 64bit"
NOT_REHEARSED = re.compile(r"(pandas|openpyxl|jinja2)\b")


def copy_plotly(folder: Path) -> None:
    for file in metadata.files("plotly") or ():
        if file.name in ("plotly.min.js", "LICENSE.txt"):
            shutil.copy(file.locate(), folder)
    if not (folder / "plotly.min.js").exists():
        raise RuntimeError("This release of plotly has no plotly.min.js.")


def rehearse(folder: str) -> None:
    """Run in a process of its own, since Numba reads its settings once."""
    import llvmlite.binding

    present = llvmlite.binding.get_host_cpu_features()
    features = ",".join(f"+{name}" for name in X86_FEATURES.split() if present.get(name))
    os.environ.update(NUMBA_CACHE_DIR=folder, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=features)
    from collectors import kernel_cache, logs
    from collectors.options import ReadOptions
    from collectors.report import ReadReport
    from opanalysis.cli.main import main

    kernel_cache.SHIPPED = Path(folder)
    with tempfile.TemporaryDirectory() as scratch, open(os.devnull, "w") as nowhere:
        for name in LARGE_LOGS:
            lines = gzip.decompress((ROOT / "sample_logs" / name).read_bytes())
            (large := Path(scratch, name).with_suffix("")).write_bytes(
                lines * (LARGE_BYTES // len(lines) + 1)
            )
            for piece in logs.plan(str(large), ReadOptions()):
                list(logs.read(piece, ReadReport()))
        for command in COMMANDS.strip().splitlines():
            with redirect_stdout(nowhere), redirect_stderr(nowhere):
                main([word.format(scratch=scratch) for word in command.split()], standalone_mode=False)


if __name__ == "__main__":
    rehearse(sys.argv[1])
else:
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class BuildHook(BuildHookInterface):
        def dependencies(self) -> list[str]:
            rehearsed = [each for each in self.metadata.core.dependencies if not NOT_REHEARSED.match(each)]
            return [*rehearsed, "plotly>=6.0"]

        def initialize(self, version: str, build_data: dict[str, dict[str, str]]) -> None:
            self._scratch = tempfile.TemporaryDirectory()  # lasts until the wheel is written
            folders = {place: Path(self._scratch.name, Path(place).name) for place in (KERNELS, PLOTLY)}
            for folder in folders.values():
                folder.mkdir()
            copy_plotly(folders[PLOTLY])
            rehearsal = [sys.executable, "-B", __file__, folders[KERNELS]]
            settings = {key: value for key, value in os.environ.items() if not key.startswith("OPANALYSIS_")}
            if subprocess.run(rehearsal, cwd=ROOT, env=settings).returncode:
                self.app.display_warning("Some kernels were not compiled now, and will be on first use.")
            if version == "editable":  # pip does this for a wheel, even under PYTHONDONTWRITEBYTECODE
                for package in ("collectors", "opanalysis"):
                    compileall.compile_dir(ROOT / package, quiet=2)
            for place, folder in folders.items():
                if version == "editable":
                    shutil.rmtree(ROOT / place, ignore_errors=True)
                    shutil.copytree(folder, ROOT / place)
                else:
                    build_data["force_include"][str(folder)] = place
