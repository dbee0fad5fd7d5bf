"""micropython -i flash.py: a REPL whose root is littlefs, like a Pico's, with an old firmware."""

import os
import sys

import vfs

_BLOCK, _BLOCKS = 1024, 256


class Flash:
    def __init__(self):
        self.data = memoryview(bytearray(_BLOCK * _BLOCKS))

    def readblocks(self, block, buffer, offset):
        start = block * _BLOCK + offset
        buffer[:] = self.data[start : start + len(buffer)]

    def writeblocks(self, block, buffer, offset):
        start = block * _BLOCK + offset
        self.data[start : start + len(buffer)] = buffer

    def ioctl(self, request, _):
        return {4: _BLOCKS, 5: _BLOCK}.get(request, 0)


flash = Flash()
vfs.VfsLfs2.mkfs(flash)
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(flash), "/")
os.chdir("/")
sys.path[:] = ["", "/lib"]
os.mkdir("lib")
os.mkdir("lib/primetone_board")
with open("lib/primetone_board/_node.py", "w") as file:
    file.write("raise SystemExit('the older firmware')")
