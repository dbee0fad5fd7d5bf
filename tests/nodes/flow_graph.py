"""A GNU Radio flow graph, for Debian's Python: a 2.5 kHz tone at 10k, with tags of every type."""

import sys

import pmt
from gnuradio import blocks, gr, zeromq

kind, address = sys.argv[1:]
vector = 50 if "vector" in kind else 1
values = [
    pmt.PMT_T,
    pmt.PMT_NIL,
    pmt.from_long(-5),
    pmt.from_long(2**40),
    pmt.from_complex(1 + 2j),
    pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25)),
    pmt.cons(pmt.intern("a"), pmt.make_vector(2, pmt.PMT_F)),
    pmt.to_pmt({"rate": 1e4, "name": "x"}),
    *(
        getattr(pmt, f"init_{item}vector")(3, [1, 2, 3])
        for item in (
            "u8",
            "s8",
            "u16",
            "s16",
            "u32",
            "s32",
            "u64",
            "s64",
            "f32",
            "f64",
            "c32",
            "c64",
        )
    ),
]
tags = [
    gr.python_to_tag(
        {"offset": 7 * place, "key": pmt.intern("k"), "value": value, "srcid": pmt.PMT_F}
    )
    for place, value in enumerate(values)
]
graph = gr.top_block()
source = blocks.vector_source_c([0.5, 0.5j, -0.5, -0.5j] * 250, True, 1, tags)
throttle = blocks.throttle(gr.sizeof_gr_complex, 100_000)
make_sink = zeromq.pub_sink if kind.startswith("pub") else zeromq.push_sink
sink = make_sink(gr.sizeof_gr_complex, vector, address, 100, kind.endswith("tags"))
graph.connect(source, throttle, blocks.stream_to_vector(gr.sizeof_gr_complex, vector), sink)
graph.run()
