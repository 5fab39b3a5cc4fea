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
    f'<meta|ct> mark . iifname {_NOT}{{ <0|1> . "lan0", <1|2> . "wan0" }}',
]
# What only one protocol or family has.
_NFT_FIXED_BY_KIND: dict[str, list[str]] = {
    "": [],
    "meta l4proto tcp": ["tcp flags <syn|ack|fin|urg>", "tcp flags & 0x12 == 0x10"],
    "meta l4proto udp": ["ct <original proto-dst|reply proto-src> <80|81-82|8080>"],
    "meta nfproto ipv4": ["ip dscp <ef|cs0>", "ip saddr 198.19.1.0/24"],
    "meta nfproto ipv6": ["ip6 dscp <ef|cs0>", "ip6 flowlabel 1"],
}
_NFT_ACTIONS = [
    "accept",
    "<accept|return|counter>",
    "drop",
    "meta mark set <0|1|2|3|ct mark|ct mark & 1|meta mark ^ 1|jhash th sport mod 3 seed 1>",
    "meta mark set ct mark",
    "ct mark set <0|1|2|3|meta mark|ct mark or 2>",
    '<meta|ct> mark set <iifname|oifname> map { "lan0" : <0|1>, "wan0" : <1|2> }',
    "<meta|ct> mark set <meta|ct> mark map { 0 : <1|2>, 1 : <1|3> }",
    'iifname vmap { "lan0" : <accept|continue>, "wan0" : <drop|return|accept> }',
    "<meta|ct> mark vmap { <0|1> : <accept|return>, <2|3> : <drop|continue>, * : <continue|accept> }",
]
_NFT_EARLY_RULES = ["fib saddr . iif oif <exists meta mark set 1|missing drop>", "th dport 83 reject"]
# Each matches a minority of a connection's packets, or only the later ones, so that permits would come first.
_NFT_VARYING = [
    "meta length <0-99|400-500|!= 0-450|{ 48, 60, 68, 80 }>",
    "@th,160,8 & 7 == 0",
    "tcp flags psh",
    "udp length 0-60",
    "<tcp sequence|tcp ackseq|tcp checksum|udp checksum|ip checksum> & 7 == 0",
    "meta length . th dport { 0-99 . 80-83, 400-500 . 81 }",
    "<ip ttl|ip6 hoplimit> 30-31",
    "<ip|ip6> ecn ect0",
    "numgen inc mod <3|7> == 0",
    "quota over <60000|120000> bytes",
    "limit rate over 1/day burst <300|600> packets",
    "ct packets % 80",
]
# Rules whose effect a permit would lose. FIXED and VARYING stand for matches.
_NFT_HAZARDS = [
    *4 * ["FIXED VARYING drop"],
    "VARYING FIXED <drop|ip dscp set cs1|ip6 hoplimit set 9>",
    "VARYING meta mark set meta mark or 8\nFIXED meta mark & 8 == 8 drop",
    "FIXED VARYING add @seen { th sport }\nth <sport|dport> @seen drop",
    "FIXED meta mark set meta length map { 0-99 : 8, 100-2000 : 0 }\nmeta mark 8 drop",
    "FIXED meta length vmap { 0-99 : <drop|accept|return>, 400-500 : <drop|continue> }\nFIXED drop",
    "FIXED VARYING <accept|return>\nFIXED drop",
    "FIXED <counter name seen|quota name spent|th dport @counted|meta priority set 1:3>",
    "FIXED <counter name th dport map { 80 : seen }|th dport vmap @deciding>",
    "FIXED ct mark set ct mark ^ 4\nct mark & 4 == 4 drop",
    'iifname "lan*" VARYING ct mark set ct mark or 4\niifname "wan*" ct mark & 4 == 4 ct mark set 0 drop',
    "ct direction reply ct mark set 4\nct direction original ct mark 4 ct mark set 0 drop",
]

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
    "-m quota ! --quota 90000",
    "-m tos --tos 2/3",
    "-m ecn --ecn-ip-ect 2",
    "-m u32 --u32 60&7=0",
]
IPSETS = """create counted bitmap:port range 80-83 counters
add counted 80-82
create plain bitmap:port range 80-83
add plain 81
"""
_XT_COUNTING = ["-m set --match-set <counted|counted|plain> <src|dst>< -j RETURN|>"]
_XT_TARGETS = [
    "<ACCEPT|RETURN>",
    "MARK --set-xmark <1/3|2/2|0/1|1/0>",
    "CONNMARK <--restore-mark|--save-mark|--restore-mark --mask 1|--save-mark --mask 2|--set-xmark 1/3>",
]


class RandomRules:
    """Most rulesets have one hazard among rules that allow permits. With more, one would hide the next."""

    def __init__(self, random: Random, stateful: bool) -> None:
        """Unless `stateful`, no rule starts the connection tracker."""
        self._random = random
        self._stateful = stateful

    def draw(self) -> tuple[str, str]:
        """A script for nft, and one for iptables-restore in both families. Each replaces the last."""
        tables = {name: self._nft_chains() for name in ("first", "second")}
        xt_chains = self._xt_chains()
        chance = self._random.random()
        if chance < 0.7:
            chains = tables[self._random.choice(list(tables))]
            hooks = [rules for name, rules in chains.items() if name.startswith("on_")]
            self._insert(self._random.choice([*chains.values(), *3 * hooks]), self._nft_hazard())
        elif chance < 0.9:
            effect = self._random.choice([f"{self._pick(_XT_VARYING)} -j DROP", self._pick(_XT_COUNTING)])
            hazard = f"{self._xt_matches(1)} {effect}"
            self._insert(self._random.choice(list(xt_chains.values())), hazard)
        nftables = "".join(self._nft_table(name, chains) for name, chains in tables.items())
        lines = [f"-A {chain} -p {icmp} -j ACCEPT" for chain in xt_chains for icmp in (1, 58)]
        lines += [f"-A {chain} {rule}" for chain, rules in xt_chains.items() for rule in rules]
        return nftables, "\n".join(["*mangle", ":sub -", *lines, "COMMIT\n"])

    def _insert(self, rules: list[str], rule: str) -> None:
        rules.insert(self._random.randint(0, len(rules)), rule)

    def _some(self, most: int) -> range:
        return range(self._random.randint(0, most))

    def _pick(self, patterns: Sequence[str]) -> str:
        while True:
            text = self._random.choice(patterns)
            while "<" in text:
                before, _, rest = text.partition("<")
                choices, _, after = rest.partition(">")
                text = before + self._random.choice(choices.split("|")) + after
            if self._stateful or not {"ct", "conntrack", "state", "connmark", "CONNMARK"} & set(text.split()):
                return text.replace("%", ">")

    def _nft_chains(self) -> dict[str, list[str]]:
        chains = {"inner": self._nft_rules([], 2), "outer": self._nft_rules(["inner"], 2)}
        hooks = ["ingress", "prerouting", "forward", "postrouting"]
        for hook in self._random.sample(hooks, self._random.randint(1, 2)):
            chains[f"on_{hook}"] = self._nft_rules(["outer", "inner"], 3)
            # The kernel allows these on some hooks only.
            if hook in ("prerouting", "forward") and self._random.random() < 0.2:
                self._insert(chains[f"on_{hook}"], self._pick(_NFT_EARLY_RULES))
        return chains

    def _nft_rules(self, targets: list[str], most: int) -> list[str]:
        rules = []
        for _ in self._some(most):
            kind = self._random.choice(["", "", *_NFT_FIXED_BY_KIND])
            action = self._pick(_NFT_ACTIONS + [f"<jump|goto> {target}" for target in targets])
            count = self._random.randint(1, 2) if action in ("accept", "drop") else self._random.randint(0, 1)
            matches = [self._pick(_NFT_FIXED + 2 * _NFT_FIXED_BY_KIND[kind]) for _ in range(count)]
            rules.append(" ".join([kind, *matches, action]))
        return rules

    def _nft_hazard(self) -> str:
        while True:
            hazard = self._pick(_NFT_HAZARDS).replace("VARYING", self._pick(_NFT_VARYING))
            # nft refuses a rule that names both families.
            if not {"ip", "ip6"} <= set(hazard.split()):
                return hazard.replace("FIXED", "".join(self._pick(_NFT_FIXED) for _ in self._some(1)))

    def _nft_table(self, name: str, chains: dict[str, list[str]]) -> str:
        lines = [f"table inet {name}", f"delete table inet {name}", f"table inet {name} {{"]
        lines += ["set ports { type inet_service; elements = { 81, 83 } }"]
        lines += ["set seen { type inet_service; flags dynamic; }"]
        lines += ["set counted { type inet_service; counter; elements = { 80, 82 } }"]
        lines += ["map deciding { type inet_service : verdict; counter; elements = { 81 : continue } }"]
        lines += ["counter seen { }", "quota spent { 100 mbytes }"]
        for chain, rules in chains.items():
            lines.append(f"chain {chain} {{")
            if chain.startswith("on_"):
                hook = self._pick(['ingress device "<lan0|wan0>"']) if chain == "on_ingress" else chain[3:]
                priority = self._random.choice([-300, -200, -150, -150, 0, 0, 200])
                policy = "drop" if self._random.random() < 0.05 else "accept"
                lines.append(f"type filter hook {hook} priority {priority}; policy {policy}")
                # The router's own packets come at other times on each twin, and must not use up quotas.
                lines.append("meta l4proto != { tcp, udp } accept")
            lines += [*rules, "}"]
        return "\n".join([*lines, "}\n"])

    def _xt_chains(self) -> dict[str, list[str]]:
        def rules(*targets: str) -> list[str]:
            return [f"{self._xt_matches(2)} -j {self._pick([*_XT_TARGETS, *targets])}" for _ in self._some(2)]

        return {self._random.choice(["PREROUTING", "FORWARD"]): rules("sub"), "sub": rules()}

    def _xt_matches(self, most: int) -> str:
        # iptables refuses some options twice in a rule.
        matches = (self._pick(_XT_FIXED) for _ in self._some(most))
        return " ".join({match.lstrip("! ")[:2]: match for match in matches}.values())
