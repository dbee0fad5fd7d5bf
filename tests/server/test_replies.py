from primetone.server._replies import MAX_HELD, Acknowledgement, Replies


class Peer:
    def __init__(self):
        self.got = []
        self.send = self.got.append


def test_held_replies_trickle_out_and_go_when_the_others_catch_up():
    peer, first_ahead = Peer(), 2
    replies = Replies(lambda frame, now: frame >= first_ahead)
    for frame in range(6):
        replies.add(Acknowledgement(peer, frame, frame), written=0)
    for now, count in ((0.0, 2), (0.9, 2), (1.0, 3), (1.5, 3)):
        replies.release(0, now)
        assert peer.got == list(range(count))
    first_ahead = 6
    replies.release(0, 1.6)
    assert peer.got == list(range(6))
    assert not replies.is_holding


def test_a_sender_that_waits_for_no_reply_is_not_held():
    peer, replies = Peer(), Replies(lambda frame, now: True)
    for frame in range(MAX_HELD + 10):
        replies.add(Acknowledgement(peer, frame, frame), written=0)
        replies.release(0, 0.0)
    assert len(peer.got) == MAX_HELD + 10
    replies.release(0, 2.0)
    assert not replies.is_holding
