import subprocess
import sys


def test_what_a_library_prints_stays_out_of_the_results():
    script = (
        "import ctypes\n"
        "from dsp.support.streams import native_output_to_stderr\n"
        "with native_output_to_stderr(): ctypes.CDLL(None).puts(b'chatter')\n"
        "print('result')"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("result\n", "chatter\n")
