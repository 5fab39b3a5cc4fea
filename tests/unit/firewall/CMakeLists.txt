# The rulesets are loaded by the real nft and iptables, in a network namespace.
xbabel_test(firewall kernel xbabel_firewall)
