"""The pole file reader under AddressSanitizer and UBSan."""
import os
import shlex
import subprocess

import support


def test_reader_survives_damaged_files(tmp):
    compiler = [*shlex.split(os.environ.get("MPICC", "mpicc")), "-g", "-fsanitize=address,undefined",
                "-fno-sanitize-recover=all", "-o", tmp / "fuzz"]
    (tmp / "empty.c").write_text("int main(void) { return 0; }\n")
    if subprocess.run([*compiler, tmp / "empty.c"], capture_output=True).returncode:
        raise support.Skip("the compiler has no sanitizers")
    sources = ["tests/poles/fuzz.c", *(f"src/phi/poles/{name}.c" for name in ("read", "parseline", "encoding", "list"))]
    flags = support.pkg_config("--cflags", "--libs", "PETSc")
    rpath = [f"-Wl,-rpath,{flag[2:]}" for flag in flags if flag.startswith("-L")]
    subprocess.run([*compiler, "-Iinclude", "-Isrc", "-Itests", *sources, *flags, *rpath, "-lm"], cwd=support.ROOT,
                   check=True)
    # MPI leaks by itself, and PETSc's own guard bytes would hide an overrun.
    # Open MPI's memory hooks overwrite functions that the sanitizer has replaced.
    env = {"ASAN_OPTIONS": "detect_leaks=0", "OMPI_MCA_memory": "^patcher"}
    output = support.run(tmp / "fuzz", "-malloc_debug 0", env=env)
    assert "of 30000 files accepted" in output
