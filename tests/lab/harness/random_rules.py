"""Random rulesets for the twin routers. Each treats the same packets in the same way on every run."""

from collections.abc import Sequence
from random import Random

# In these patterns, one of the choices in <a|b> is taken each time, and % stands for "greater than".
_LINK = "<lan0|lan1|wan0|wan1|lan*|wan*>"
_NOT = "<|!= >"
_NFT_FIXED = [
    f'iifname {_NOT}"{_LINK}"',
    f'oifname {_NOT}"{_LINK}"',
    f'<iifname|oifname> {_NOT}{{ "<lan0|lan1|lan*>", "<wan0|wan1>" }}',
    'iifname . oifname { "<lan0|lan1>" . "wan0", "wan0" . "<lan0|lan1>" }',
    'iifname . th dport { "<lan0|lan1>" . 80-81, "wan0" . 82 }',
    "th <sport|dport> <80|81-82|!= 83|{ 80, 83 }|@ports>",
    "ct state <established|new|!= established|{ established, related }|invalid,untracked>",
    "ct direction <original|reply>",
    "ct status <dnat|snat>",
    f"<meta|ct> mark {_NOT}<0|1|2|3>",
    "<meta|ct> mark & <1|2> <==|!=> 0",
    "<meta|ct> mark <{ 1, 2 }|1-2>",
    "fib saddr . iif oif exists",
]
_NFT_VARYING = [
    "meta length <0-99|400-500|!= 0-450>",
    "@th,160,8 & 7 == 0",
    "numgen inc mod <3|7> == 0",
    "quota <over|until> <3000|9000> bytes",
    "limit rate <|over >1/day burst <20|70> packets",
    "th sport @seen",
    "ct packets % 120",
]
# What only one protocol or family has: its fixed matches, and its varying ones.
_NFT_BY_KIND: dict[str, tuple[list[str], list[str]]] = {
    "": ([], []),
    "meta l4proto tcp": (["tcp flags <syn|ack|fin>", "tcp flags & 0x12 == 0x10"], ["tcp flags psh"]),
    "meta l4proto udp": ([], ["udp length 0-60"]),
    "meta nfproto ipv4": (["ip dscp <ef|cs0>", "ip saddr 198.19.1.0/24"], ["ip ttl 30-31", "ip ecn ect0"]),
    "meta nfproto ipv6": (["ip6 dscp <ef|cs0>", "ip6 flowlabel 1"], ["ip6 hoplimit 30-31", "ip6 ecn ect0"]),
}
_NFT_ACTIONS = [
    "accept",
    "<accept|return|counter>",
    "<drop|drop|reject>",
    "meta mark set <0|1|2|3|ct mark|ct mark & 1|meta mark ^ 1|jhash th sport mod 3 seed 1>",
    "meta mark set ct mark",
    "ct mark set <0|1|2|3|meta mark|ct mark or 2|ct mark ^ 1>",
    'iifname vmap { "lan0" : <accept|continue>, "wan0" : <drop|return|accept> }',
]
_NFT_EDITS = ["<ip|ip6> dscp set cs1", "<ip ttl|ip6 hoplimit> set 9", "add @seen { th sport }"]

_XT_FIXED = [
    "<|! >-i <lan0|lan1|wan0|lan+|wan+>",
    "-p <tcp|udp>< --dport 80:81| -m multiport --sports 80,83|>",
    "-m conntrack <|! >--ctstate <ESTABLISHED|NEW|DNAT|SNAT,INVALID>",
    "-m state --state ESTABLISHED",
    "-m <mark|connmark> <|! >--mark <0|1|2/2|0/1|3>",
    "-m dscp --dscp-class ef",
]
_XT_VARYING = [
    "-m length --length <0:99|400:500>",
    "-m statistic --mode nth --every 5 --packet 0",
    "-m quota --quota 6000",
    "-m tos --tos 2/3",
]
_XT_TARGETS = [
    "<ACCEPT|RETURN|DROP>",
    "MARK --set-xmark <1/3|2/2|0/1|1/0>",
    "CONNMARK <--restore-mark|--save-mark|--restore-mark --mask 1|--save-mark --mask 2|--set-xmark 1/3>",
]


class RandomRules:
    def __init__(self, random: Random, stateful: bool) -> None:
        """Unless `stateful`, no rule starts the connection tracker."""
        self._random = random
        self._stateful = stateful

    def nftables(self) -> str:
        """Replaces the tables "first" and "second"."""
        return "".join(self._table(name) for name in ("first", "second"))

    def iptables(self) -> str:
        """For iptables-restore and ip6tables-restore."""
        lines = ["*mangle", ":sub -"]
        for chain in self._random.sample(["PREROUTING", "FORWARD"], self._random.choice([0, 0, 1, 2])):
            lines += [f"-A {chain} -p {protocol} -j ACCEPT" for protocol in (1, 58)]
            lines += [f"-A {chain} {self._xt_rule(['sub'])}" for _ in range(self._random.randint(1, 3))]
        if len(lines) > 2:
            lines += [f"-A sub {self._xt_rule([])}" for _ in range(self._random.randint(0, 2))]
        return "\n".join([*lines, "COMMIT\n"])

    def _pick(self, patterns: Sequence[str]) -> str:
        while True:
            text = self._random.choice(patterns)
            while "<" in text:
                before, _, rest = text.partition("<")
                choices, _, after = rest.partition(">")
                text = before + self._random.choice(choices.split("|")) + after
            words = text.split()
            if self._stateful or not {"ct", "conntrack", "state", "connmark", "CONNMARK"} & set(words):
                return text.replace("%", ">")

    def _table(self, name: str) -> str:
        chains = [f"chain inner {{\n{self._rules([], 2)}}}", f"chain outer {{\n{self._rules(['inner'], 2)}}}"]
        for hook in self._random.sample(["prerouting", "forward", "postrouting"], self._random.randint(0, 2)):
            priority = self._random.choice([-300, -150, -150, 0, 0, 200])
            # The router's own packets come at other times on each twin, and must not use up quotas.
            chains.append(
                f"chain on_{hook} {{\ntype filter hook {hook} priority {priority}\n"
                f"meta l4proto != {{ tcp, udp }} accept\n{self._rules(['outer', 'inner'], 4, hook)}}}"
            )
        sets = "set ports { type inet_service; elements = { 81, 83 } }\n"
        sets += "set seen { type inet_service; flags dynamic; }\n"
        body = sets + "\n".join(chains)
        return f"table inet {name}\ndelete table inet {name}\ntable inet {name} {{\n{body}\n}}\n"

    def _rules(self, targets: list[str], most: int, hook: str = "") -> str:
        rules: list[str] = []
        while len(rules) < most and (not rules or self._random.random() < 0.7):
            rule = self._nft_rule(targets)
            # The kernel allows these on some hooks only.
            if ("fib" not in rule and "reject" not in rule) or hook in ("prerouting", "forward"):
                rules.append(rule + "\n")
        return "".join(rules)

    def _nft_rule(self, targets: list[str]) -> str:
        kind = self._random.choice(["", "", *_NFT_BY_KIND])
        fixed, varying = _NFT_BY_KIND[kind]
        parts = [self._pick(_NFT_FIXED + 2 * fixed) for _ in range(self._random.choice([0, 1, 1, 1, 2]))]
        action = self._pick(_NFT_ACTIONS + [f"<jump|goto> {target}" for target in targets])
        chance = self._random.random()
        if chance < 0.2:
            parts.insert(self._random.randint(0, len(parts)), self._pick(_NFT_VARYING + 2 * varying))
        elif chance < 0.25 and "nfproto" not in kind:
            action = self._pick(_NFT_EDITS)
        elif not parts and action in ("drop", "reject"):
            parts = [self._pick(_NFT_FIXED)]
        return " ".join([kind, *parts, action])

    def _xt_rule(self, targets: list[str]) -> str:
        # iptables refuses some options twice in a rule.
        parts = {part.lstrip("! ")[:2]: part for part in (self._pick(_XT_FIXED) for _ in range(2))}
        matches = list(parts.values())[: self._random.randint(0, 2)]
        if self._random.random() < 0.2:
            matches.append(self._pick(_XT_VARYING))
        return " ".join([*matches, "-j", self._pick(_XT_TARGETS + targets)])
