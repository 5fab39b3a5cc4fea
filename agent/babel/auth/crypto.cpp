#include "auth/crypto.hpp"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <unistd.h>

#include <stdexcept>
#include <system_error>

#include "xbabel/net/text.hpp"

namespace xbabel::babel::auth {

// From the kernel, since libcrypto's generator takes 2 MiB to start, also in an agent that has no keys.
void system_entropy(std::span<std::uint8_t> bytes) {
    constexpr std::size_t most_at_once = 256;
    for (std::size_t done = 0; done < bytes.size(); done += most_at_once) {
        if (::getentropy(&bytes[done], std::min(bytes.size() - done, most_at_once)) != 0)
            throw std::system_error(errno, std::generic_category(), "the kernel has no random bytes to give");
    }
}

bool equal_secretly(wire::Bytes a, wire::Bytes b) {
    return a.size() == b.size() && CRYPTO_memcmp(a.data(), b.data(), a.size()) == 0;
}

Mac::Mac(const Key& key)
    : size_(key.algorithm == MacAlgorithm::hmac_sha256 ? 32 : 16), keyed_(nullptr, EVP_MAC_CTX_free) {
    const bool hmac = key.algorithm == MacAlgorithm::hmac_sha256;
    const char* name = hmac ? OSSL_MAC_NAME_HMAC : OSSL_MAC_NAME_BLAKE2SMAC;
    const std::unique_ptr<EVP_MAC, void (*)(EVP_MAC*)> algorithm(EVP_MAC_fetch(nullptr, name, nullptr),
                                                                 EVP_MAC_free);
    if (algorithm) keyed_.reset(EVP_MAC_CTX_new(algorithm.get()));

    std::string digest = "SHA256";
    const std::array parameters = {
        hmac ? OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest.data(), 0)
             : OSSL_PARAM_construct_size_t(OSSL_MAC_PARAM_SIZE, &size_),
        OSSL_PARAM_construct_end()};
    if (!keyed_ || key.secret.empty() ||
        EVP_MAC_init(keyed_.get(), key.secret.data(), key.secret.size(), parameters.data()) != 1) {
        throw std::runtime_error(fmt::format("key \"{}\": libcrypto cannot compute {} with a key of {} bytes",
                                             net::printable(key.id), name, key.secret.size()));
    }
}

wire::Buffer Mac::compute(wire::Bytes pseudo_header, wire::Bytes packet) const {
    const Handle state(EVP_MAC_CTX_dup(keyed_.get()), EVP_MAC_CTX_free);
    wire::Buffer digest(size_);
    std::size_t written = 0;
    if (!state || EVP_MAC_update(state.get(), pseudo_header.data(), pseudo_header.size()) != 1 ||
        EVP_MAC_update(state.get(), packet.data(), packet.size()) != 1 ||
        EVP_MAC_final(state.get(), digest.data(), &written, digest.size()) != 1) {
        throw std::runtime_error("libcrypto failed to compute a MAC");
    }
    return digest;
}

}  // namespace xbabel::babel::auth
