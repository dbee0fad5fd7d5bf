"""Joining a Wi-Fi network, and saying why that fails."""

from ._clock import SECOND, now

# What `WLAN.status` gives on the CYW43 radio of a Pico W or a Pyboard D. Over 0 it is trying.
_TROUBLES = {
    -1: "joining the Wi-Fi network {} failed. Check its signal, and that it allows WPA2",
    -2: "the Wi-Fi network {} is not in range. Check its name, and that it has 2.4 GHz",
    -3: "the Wi-Fi network {} refuses the password. Write the settings again",
    2: "the Wi-Fi network {} has given no address yet. It needs a DHCP server",
}
# A join that has failed is tried again soon, since blocks are waiting. One under way is left alone.
_AFTER_FAILURE = SECOND
_LONGEST_JOIN = 30 * SECOND


class Wifi:
    def __init__(self, settings):
        self._name, self._password = settings["name"], settings["password"] or None
        self._began = -_LONGEST_JOIN
        self._trouble = None
        try:
            import network

            self._radio = network.WLAN(network.STA_IF)
        except (ImportError, AttributeError):
            raise ValueError("this board has no Wi-Fi. Write its settings without --wifi") from None

    @property
    def joined(self):
        return self._radio.isconnected()

    def trouble(self):
        """None once the network is joined, which goes on in the background."""
        radio = self._radio
        if self.joined:
            self._trouble = None
            return None
        status = radio.status()
        # The last cause stands while the next try is under way.
        self._trouble = _TROUBLES.get(status, self._trouble)
        if now() >= self._began + (_LONGEST_JOIN if status > 0 else _AFTER_FAILURE):
            self._began = now()
            radio.active(True)
            # A dozing radio answers up to a beacon late, which would blur the frame clock.
            radio.config(pm=radio.PM_NONE)
            radio.connect(self._name, self._password)
        return (self._trouble or "joining the Wi-Fi network {}").format(self._name)
