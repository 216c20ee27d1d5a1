"""For Debian's Python: prints the CPU-seconds of a flowgraph, at the best of several buffer sizes.

Arguments: the file, the FFT size, and the frames to a window. Bytes are read as signed, its fastest way.
"""

import sys
import time

from gnuradio import blocks, fft, gr


def cpu_s(path, size, frames, buffer_samples):
    converters = [
        blocks.file_source(2, path),
        blocks.interleaved_char_to_complex(True),
    ]
    vectors = [
        blocks.stream_to_vector(gr.sizeof_gr_complex, size),
        fft.fft_vcc(size, True, fft.window.hann(size)),
        blocks.complex_to_mag_squared(size),
        *([blocks.integrate_ff(frames, size)] if frames > 1 else []),
    ]
    for block in converters + vectors:
        block.set_min_output_buffer(buffer_samples // (size if block in vectors else 1))
    graph = gr.top_block()
    graph.connect(*converters, *vectors, blocks.null_sink(gr.sizeof_float * size))
    start_s = time.process_time()
    graph.run()
    return time.process_time() - start_s


if __name__ == "__main__":
    gr.logging().set_default_level(gr.log_levels.err)
    print(min(cpu_s(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), 2**power) for power in (17, 19)))
