// What a packet costs each contender, in test runs and over veth.
#include <linux/if_link.h>
#include <linux/if_packet.h>
#include <sched.h>
#include <sys/socket.h>

#include <future>

#include "../bpf/frames.hpp"
#include "harness.h"
#include "measure.hpp"
#include "rounds.hpp"
#include "router.hpp"
#include "xbabel/dataplane/layout.h"
#include "xbabel/net/descriptor.hpp"

// The skeleton needs the layouts above.
#include <bpf/bpf.h>
#include <harness.skel.h>

namespace xbabel::bench {
namespace {

struct Contender {
    std::string_view name;
    dataplane::Programs programs;  // none for the kernel's stack
    bool forwards = true;
    bool at_xdp = false;  // over veth
};

std::vector<std::string_view> names_of(std::span<const Contender> contenders) {
    std::vector<std::string_view> names;
    for (const Contender& contender : contenders) names.push_back(contender.name);
    return names;
}

test::Bytes frame_of(const Flow& flow) {
    return test::Datagram{flow.src, flow.dst}.sized(52).frame(mac_of(ingress), mac_of(sender));
}

class Harness {
public:
    explicit Harness(const Workload& workload)
        : object_(harness_bpf__open(), harness_bpf__destroy), flows_(workload.flows.size()) {
        must(object_ ? harness_bpf__load(object_.get()) : -1, "load the benchmark's programs");
        const std::uint32_t device = egress;
        must(bpf_map_update_elem(bpf_map__fd(object_->maps.egresses), &device, &device, 0),
             "name the egress");
        BenchState& bench = state();
        bench.egress = egress;
        std::ranges::copy(mac_of(ingress), std::begin(bench.ingress_mac));
        std::ranges::copy(mac_of(egress), std::begin(bench.egress_mac));
        std::ranges::copy(gateway_mac(0), std::begin(bench.gateway_mac));
        for (const Flow& flow : workload.flows) {
            for (const auto& address : {flow.src, flow.dst}) {
                if (bench.end == BENCH_ADDRESS_BYTES) return;
                std::ranges::copy(address.bytes(), &bench.addresses[bench.end]);
                bench.end += address.bytes().size();
            }
        }
    }

    BenchState& state() const { return object_->bss->bench; }
    const auto& programs() const { return object_->progs; }

    double run_program(const Contender& contender, const test::Bytes& first_frame) const {
        const std::uint32_t key = 0;
        must(bpf_map_update_elem(bpf_map__fd(object_->maps.contender), &key, &contender.programs.xdp, 0),
             "choose the contender");
        xdp_md context{.data_end = static_cast<std::uint32_t>(first_frame.size()),
                       .ingress_ifindex = ingress};
        // Each run checks the one before it. The kernel's own figure would be in whole nanoseconds.
        const int runs = static_cast<int>(flows_);
        bpf_test_run_opts options{.sz = sizeof(options),
                                  .data_in = first_frame.data(),
                                  .data_size_in = context.data_end,
                                  .ctx_in = &context,
                                  .ctx_size_in = sizeof(context),
                                  .repeat = runs + 1};
        state().forwarded = 0;
        // A repeated run sleeps before and after its loop.
        const double time = nanoseconds_of(CLOCK_THREAD_CPUTIME_ID, [&] {
            must(bpf_prog_test_run_opts(bpf_program__fd(programs().feed_xdp), &options), "make a test run");
        });
        check_forwarded(contender, runs);
        return time / runs;
    }

    void check_forwarded(const Contender& contender, std::uint64_t sent) const {
        if (state().forwarded == (contender.forwards ? sent : 0)) return;
        throw std::runtime_error(
            fmt::format("{} forwarded {} of {} packets", contender.name, state().forwarded, sent));
    }

private:
    std::unique_ptr<harness_bpf, void (*)(harness_bpf*)> object_;
    std::size_t flows_;
};

// libbpf refuses options whose padding is not zero.
template <typename Options>
Options zeroed() {
    Options options;
    std::memset(&options, 0, sizeof(options));
    options.sz = sizeof(options);
    return options;
}

bpf_tc_hook hook_of(Interface interface) {
    auto hook = zeroed<bpf_tc_hook>();
    hook.ifindex = interface;
    hook.attach_point = BPF_TC_INGRESS;
    return hook;
}

// Puts the program on the interface's ingress, or leaves it bare.
void attach(Interface interface, int program) {
    bpf_tc_hook hook = hook_of(interface);
    auto filter = zeroed<bpf_tc_opts>();
    filter.prog_fd = program;
    must(bpf_tc_hook_destroy(&hook), "detach a program");
    if (program >= 0) must(bpf_tc_attach(&hook, &filter), "attach a program");
}

void attach_xdp(Interface interface, int program) {
    must(bpf_xdp_attach(interface, program, XDP_FLAGS_DRV_MODE, nullptr), "attach to XDP");
}

void add_tc_hooks() {
    for (const Interface interface : {ingress, sink}) {
        bpf_tc_hook hook = hook_of(interface);
        must(bpf_tc_hook_create(&hook), "add a tc hook");
    }
}

// A veth hands a packet to its peer on the sender's CPU, so the time to send covers the whole way to the
// sink.
class Sender {
public:
    explicit Sender(const Workload& workload) : socket_(socket(AF_PACKET, SOCK_RAW, 0)) {
        const sockaddr_ll address{.sll_family = AF_PACKET, .sll_ifindex = sender};
        must(bind(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)),
             "bind to the veth");
        for (const Flow& flow : workload.flows) {
            const auto frame = frame_of(flow);
            frame_size_ = frame.size();
            frames_.insert(frames_.end(), frame.begin(), frame.end());
        }
    }

    void send(std::size_t packets) {
        std::array<iovec, 64> buffers{};
        std::array<mmsghdr, buffers.size()> messages{};
        for (std::size_t sent = 0; sent < packets; sent += messages.size()) {
            for (std::size_t i = 0; i < messages.size(); ++i) {
                buffers[i] = {&frames_[next_], frame_size_};
                messages[i].msg_hdr = {.msg_iov = &buffers[i], .msg_iovlen = 1};
                next_ = (next_ + frame_size_) % frames_.size();
            }
            must(sendmmsg(socket_.get(), messages.data(), messages.size(), 0), "send");
        }
    }

private:
    net::Descriptor socket_;
    test::Bytes frames_;
    std::size_t frame_size_ = 0;
    std::size_t next_ = 0;
};

void measure_veth(const Workload& workload, const Harness& harness, std::span<const Contender> contenders,
                  int rounds) {
    add_tc_hooks();
    attach(sink, bpf_program__fd(harness.programs().sink_tc));
    Sender source(workload);
    // A large table needs long turns, or each contender would only ever meet the caches of the one before.
    constexpr std::size_t warm_up = 2048;
    const std::size_t packets = std::max<std::size_t>(std::bit_ceil(workload.routes.size()) / 2, 8192);
    run_rounds("veth", names_of(contenders), "kernel", rounds, [&](std::size_t position) {
        const Contender& contender = contenders[position];
        attach(ingress, contender.at_xdp ? -1 : contender.programs.tc);
        attach_xdp(ingress, contender.at_xdp ? contender.programs.xdp : -1);
        attach_xdp(sink, contender.at_xdp ? bpf_program__fd(harness.programs().sink_xdp) : -1);
        harness.state().forwarded = 0;
        source.send(warm_up);
        const double time = nanoseconds_of(CLOCK_THREAD_CPUTIME_ID, [&] { source.send(packets); });
        harness.check_forwarded(contender, warm_up + packets);
        return time / static_cast<double>(packets);
    });
}

std::uint64_t forwarded_by(const Forwarder& forwarder) {
    std::uint64_t packets = 0;
    for (const dataplane::DeviceCounters& device : forwarder.plane.counters().devices)
        packets += device.tc_packets;
    return packets;
}

std::future<void> send_from(int cpu, Sender& source, std::size_t packets) {
    return std::async(std::launch::async, [cpu, &source, packets] {
        cpu_set_t only{};
        CPU_SET(cpu, &only);
        must(sched_setaffinity(0, sizeof(only), &only), fmt::format("run on CPU {}", cpu));
        source.send(packets);
    });
}

}  // namespace

void measure_forwarding(const Workload& workload, int rounds, bool over_veth) {
    enter_router_network();
    install_in_kernel(workload);
    Forwarder indexed({.compaction_delay = {}});  // as it is a few seconds after the last change
    Forwarder unindexed({.index_bytes = 0});
    indexed.install(workload);
    unindexed.install(workload);
    const Harness harness(workload);
    const auto& programs = harness.programs();
    const auto both = [](const bpf_program* xdp, const bpf_program* tc) {
        return dataplane::Programs{bpf_program__fd(xdp), bpf_program__fd(tc)};
    };
    const auto contenders =
        std::to_array<Contender>({{"kernel"},
                                  {"baseline", both(programs.baseline_xdp, programs.baseline_tc)},
                                  {"tries", unindexed.plane.programs()},
                                  {"xbabel", indexed.plane.programs()},
                                  {"limit", both(programs.limit_xdp, programs.limit_tc)},
                                  {"drop", both(programs.drop_xdp, programs.drop_tc), false},
                                  {"xdp", indexed.plane.programs(), true, true}});
    const auto in_test_runs = std::span(contenders).subspan(1, contenders.size() - 2);
    run_rounds("program", names_of(in_test_runs), "baseline", rounds, [&](std::size_t position) {
        return harness.run_program(in_test_runs[position], frame_of(workload.flows.front()));
    });
    if (over_veth) measure_veth(workload, harness, contenders, rounds);
    // The kernel would forward what xbabel leaves to it, and the sink could not tell.
    for (const Forwarder* forwarder : {&indexed, &unindexed}) {
        for (const auto& [reason, packets] : forwarder->plane.counters().passed) {
            if (packets == 0 || reason == "special_address") continue;  // the links' own multicast
            throw std::runtime_error(
                fmt::format("xbabel left {} packets to the kernel: {}", packets, reason));
        }
    }
}

// The sink only drops, as its counter would be shared between the CPUs. The program without a look-up takes
// turns too, and shows what two CPUs are worth at that moment.
void measure_scaling(int rounds) {
    constexpr std::size_t packets = 1 << 18;
    const Workload workload = random_workload(net::Family::ipv6, 1000, Routing::plain);
    enter_router_network();
    Forwarder forwarder;
    forwarder.install(workload);
    const Harness harness(workload);
    add_tc_hooks();
    attach(sink, bpf_program__fd(harness.programs().drop_tc));
    std::array sources = {Sender(workload), Sender(workload)};
    std::size_t changes = 0;
    for (int turn = 0; turn < 4 * rounds; ++turn) {
        const std::size_t cpus = 1 + (turn + turn / 4) % 2;
        const bool is_limit = turn / 2 % 2 != 0;
        attach(ingress,
               is_limit ? bpf_program__fd(harness.programs().limit_tc) : forwarder.plane.programs().tc);
        const std::uint64_t before = forwarded_by(forwarder);
        const double time = nanoseconds_of(CLOCK_MONOTONIC, [&] {
            std::vector<std::future<void>> senders;
            for (std::size_t cpu = 0; cpu < cpus; ++cpu)
                senders.push_back(send_from(static_cast<int>(cpu), sources.at(cpu), packets));
            for (auto& each : senders) {
                while (each.wait_for(std::chrono::milliseconds(1)) != std::future_status::ready) {
                    ++changes;
                    forwarder.set(route_for(workload.routes[changes % workload.routes.size()],
                                            changes + changes / workload.routes.size() + 1));
                    forwarder.plane.maintain();
                }
                each.get();
            }
        });
        if (forwarded_by(forwarder) - before != (is_limit ? 0 : cpus * packets))
            throw std::runtime_error("xbabel did not forward every packet");
        report(is_limit ? "limit" : "rate", cpus == 1 ? "one" : "two",
               1e9 * static_cast<double>(cpus * packets) / time);
    }
}

}  // namespace xbabel::bench
