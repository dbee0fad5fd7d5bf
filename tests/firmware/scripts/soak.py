"""micropython soak.py SETTINGS BLOCKS: run a node, printing the heap in use every 100 blocks."""

import gc
import sys

import primetone_board

node = primetone_board._start(sys.argv[1])
for mark in range(100, int(sys.argv[2]) + 1, 100):
    while node.outbox.sent < mark:
        node.step()
    gc.collect()
    print("heap", gc.mem_alloc())
