#include "survey/tc_needs.hpp"

#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <linux/tc_ematch/tc_em_meta.h>

#include <algorithm>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

using EntryUse = dataplane::Approval::EntryUse;

constexpr std::string_view plain_qdiscs[] = {"atm",        "bfifo",
                                             "blackhole",  "cbq",
                                             "cbs",        "choke",
                                             "codel",      "drr",
                                             "dsmark",     "etf",
                                             "ets",        "fq",
                                             "fq_codel",   "fq_pie",
                                             "gred",       "hfsc",
                                             "hhf",        "htb",
                                             "mq",         "mqprio",
                                             "multiq",     "netem",
                                             "noqueue",    "pfifo",
                                             "pfifo_fast", "pfifo_head_drop",
                                             "pie",        "plug",
                                             "prio",       "qfq",
                                             "red",        "sfb",
                                             "sfq",        "skbprio",
                                             "taprio",     "tbf"};
// mirred drops the entry, whichever path the packet came by.
constexpr std::string_view plain_actions[] = {"bpf",     "csum",   "gact",       "gate",   "ife",    "mirred",
                                              "mpls",    "nat",    "pedit",      "police", "sample", "simple",
                                              "skbedit", "skbmod", "tunnel_key", "vlan"};

// The numbers of a classifier's attributes. Zero stands for none.
struct Classifier {
    std::string_view kind;
    int actions = 0;
    int ematches = 0;
};
constexpr Classifier classifiers[] = {{""},
                                      {"basic", TCA_BASIC_ACT, TCA_BASIC_EMATCHES},
                                      {"bpf", TCA_BPF_ACT},
                                      {"cgroup", TCA_CGROUP_ACT, TCA_CGROUP_EMATCHES},
                                      {"flow", TCA_FLOW_ACT, TCA_FLOW_EMATCHES},
                                      {"flower", TCA_FLOWER_ACT},
                                      {"fw", TCA_FW_ACT},
                                      {"matchall", TCA_MATCHALL_ACT},
                                      {"u32", TCA_U32_ACT}};

bool ematch_reads_route(netlink::Bytes match) {
    if (match.size() < sizeof(tcf_ematch_hdr)) return false;
    const auto kind = netlink::value_of<tcf_ematch_hdr>(match).kind;
    // The next is "ipt", whose matches ask for the route or its IPsec policy.
    if (kind != TCF_EM_META) return kind > TCF_EM_IPSET;
    const auto sides = netlink::AttributeList(match.subspan(sizeof(tcf_ematch_hdr)))
                           .get<tcf_meta_hdr>(TCA_EM_META_HDR)
                           .value_or(tcf_meta_hdr{});
    return std::ranges::any_of(std::array{sides.left, sides.right}, [](const tcf_meta_val& side) {
        return TCF_META_ID(side.kind) == TCF_META_ID_RTCLASSID || TCF_META_ID(side.kind) == TCF_META_ID_RTIIF;
    });
}

TcNeeds needs_of_keys(std::string_view kind, const netlink::AttributeList& options) {
    constexpr std::uint32_t conntrack_keys = 1 << FLOW_KEY_NFCT | 1 << FLOW_KEY_NFCT_SRC |
                                             1 << FLOW_KEY_NFCT_DST | 1 << FLOW_KEY_NFCT_PROTO_SRC |
                                             1 << FLOW_KEY_NFCT_PROTO_DST;
    TcNeeds needs;
    if (kind == "flow") {
        const std::uint32_t keys = options.get<std::uint32_t>(TCA_FLOW_KEYS).value_or(0);
        needs.route = (keys & 1 << FLOW_KEY_RTCLASSID) != 0;
        if ((keys & conntrack_keys) != 0)
            needs.entry = {EntryUse::all, "a tc flow filter with an nfct key",
                           "give it `src`, `dst` or `mark` instead"};
    } else if (kind == "flower" &&
               std::ranges::any_of(std::array{TCA_FLOWER_KEY_CT_STATE, TCA_FLOWER_KEY_CT_ZONE,
                                              TCA_FLOWER_KEY_CT_MARK, TCA_FLOWER_KEY_CT_LABELS},
                                   [&](int key) { return options.has(key); })) {
        needs.entry = {EntryUse::all, "a tc flower filter with a ct key",
                       "set the packet's mark in nftables, and classify by that"};
    }
    return needs;
}

}  // namespace

TcNeeds needs_of_qdisc(const netlink::AttributeList& qdisc) {
    const std::string kind = qdisc.text(TCA_KIND);
    if (std::ranges::count(plain_qdiscs, kind) != 0) return {};
    if (kind != "cake") {
        return {.entry = {EntryUse::all,
                          fmt::format("the qdisc \"{}\", which xbabel does not know,", net::printable(kind)),
                          "use a qdisc such as fq_codel, htb or cake"}};
    }
    // Without an entry, cake looks one up by the packet's addresses, which finds it unless they were
    // translated.
    const netlink::AttributeList options = qdisc.nested(TCA_OPTIONS);
    if (options.get<std::uint32_t>(TCA_CAKE_NAT) == 0 ||
        options.get<std::uint32_t>(TCA_CAKE_FLOW_MODE) == CAKE_FLOW_NONE)
        return {};
    return {.entry = {EntryUse::translated, "cake with `nat`",
                      "give cake `nonat`, if it need not be fair between the hosts behind NAT"}};
}

TcNeeds needs_of_filter(const netlink::AttributeList& filter) {
    const std::string kind = filter.text(TCA_KIND);
    const auto* classifier = std::ranges::find(classifiers, kind, &Classifier::kind);
    if (classifier == std::end(classifiers)) return {.route = true};
    const netlink::AttributeList options = filter.nested(TCA_OPTIONS);
    TcNeeds needs = needs_of_keys(kind, options);
    options.nested(classifier->ematches)
        .nested(TCA_EMATCH_TREE_LIST)
        .for_each([&](int, netlink::Bytes match) { needs.route = needs.route || ematch_reads_route(match); });
    options.nested(classifier->actions).for_each([&](int, netlink::Bytes action) {
        const std::string name = netlink::AttributeList(action).text(TCA_ACT_KIND);
        if (name.empty() || std::ranges::count(plain_actions, name) != 0) return;
        needs.entry.add({EntryUse::all, fmt::format("the tc action \"{}\"", net::printable(name)),
                         "copy the connection's mark to the packet in nftables, with `meta mark set ct "
                         "mark`, and classify by that"});
    });
    return needs;
}

}  // namespace xbabel::fastpath
