"""The rig's links, and the addresses on and behind them."""

LINKS = ["lan0", "lan1", "wan0", "wan1"]
TABLES = ["main", "main", "10", "11", "default"]
# Each has one address that packets go to, which ends in 9.
DESTINATIONS = {
    4: [f"198.18.{n}." for n in (1, 2, 3, 65, 66, 130)],
    6: [f"2001:db8:{n:x}::" for n in (1, 2, 3, 0x4001, 0x4002, 0x8002)],
}
COVERING = {
    4: [
        "0.0.0.0/0",
        "128.0.0.0/1",
        "198.0.0.0/8",
        "198.18.0.0/16",
        "198.18.0.0/18",
        "198.18.2.0/23",
        "198.18.64.0/18",
    ],
    6: [
        "::/0",
        "2000::/3",
        "2000::/8",
        "2001:db8::/32",
        "2001:db8::/34",
        "2001:db8:2::/47",
        "2001:db8:4000::/34",
    ],
}
# The network of sources that lies behind each link at first.
SOURCES = {
    4: {link: f"198.19.{100 + n}." for n, link in enumerate(LINKS)},
    6: {link: f"2001:db8:f00{n}::" for n, link in enumerate(LINKS)},
}


def network(start: str) -> str:
    return start + ("/48" if ":" in start else "0/24")


def number_of(link: str) -> int:
    return LINKS.index(link) + 1


def address_on(link: str, host: int, version: int) -> str:
    """The router is host 1, and hosts 2 and 3 are gateways."""
    return f"198.19.{number_of(link)}.{host}" if version == 4 else f"2001:db8:ff:{number_of(link)}::{host}"


def mac_on(link: str, host: int) -> str:
    return f"02:00:00:00:{number_of(link):02x}:{host:02x}"


def server_address(version: int) -> str:
    """Behind wan0, and behind wan1 in table 100."""
    return "203.0.113.205" if version == 4 else "2001:db8:5::5"
