#include "xbabel/kubernetes/cni.hpp"

#include "support/net.hpp"
#include "support/scratch.hpp"

namespace xbabel::test {
namespace {

struct NodeFolders {
    NodeFolders() {
        for (const char* folder : {"state", "net.d", "bin", "bundled"})
            std::filesystem::create_directory(scratch / folder);
        bundle("1");
    }

    void bundle(const std::string& version) const {
        for (const std::string name : {"ptp", "host-local", "portmap", "loopback"})
            scratch.write("bundled/" + name, name + version);
    }

    std::string word_in(const std::string& name) const {
        std::string word;
        std::ifstream(scratch / name) >> word;
        return word;
    }

    Scratch scratch;
    kubernetes::Cni cni{scratch / "state", scratch / "net.d", scratch / "bin", scratch / "bundled"};
};

TEST_CASE_FIXTURE(NodeFolders, "any other network is in the way, but not a runtime's samples") {
    scratch.write("net.d/100-crio-bridge.conf", R"({"name": "crio"})");
    scratch.write("net.d/87-podman-bridge.conflist", R"({"name": "podman"})");
    scratch.write("net.d/99-loopback.conf", R"({"type": "loopback"})");
    scratch.write("net.d/calico-kubeconfig", "");
    CHECK_FALSE(cni.other_network());
    for (const std::string name : {"05-cilium.conflist", "10-xbabel.conflist", "99-mine.conf", "z.json"}) {
        const auto file = scratch.write("net.d/" + name, "{broken");
        CHECK(cni.other_network() == file.string());
        cni.remove();
        CHECK(std::filesystem::remove(file));
    }
    cni.configure(std::array{prefix("198.18.1.0/24")}, 1500);
    scratch.write("net.d/00-multus.conf", "{}");
    CHECK_FALSE(cni.other_network());
}

TEST_CASE_FIXTURE(NodeFolders, "only xbabel's own copies of plugins are renewed and removed") {
    scratch.write("bin/portmap", "theirs");
    std::filesystem::create_symlink("/on/the/node", scratch / "bin/loopback");
    cni.install_plugins();
    scratch.write("bin/host-local", "newer");
    bundle("2");
    cni.install_plugins();
    CHECK(word_in("bin/ptp") == "ptp2");
    cni.remove();
    CHECK_FALSE(std::filesystem::exists(scratch / "bin/ptp"));
    CHECK(word_in("bin/portmap") == "theirs");
    CHECK(word_in("bin/host-local") == "newer");
    CHECK(std::filesystem::is_symlink(scratch / "bin/loopback"));
    CHECK(std::filesystem::is_empty(scratch / "state"));
}

TEST_CASE_FIXTURE(NodeFolders, "the plugins stay for a network that came later") {
    cni.install_plugins();
    scratch.write("net.d/10-flannel.conflist", "{}");
    cni.remove();
    CHECK(cni.has_plugins());
}

}  // namespace
}  // namespace xbabel::test
