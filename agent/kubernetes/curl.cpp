#include "curl.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <stdexcept>

namespace xbabel::kubernetes {
namespace {

Curl open_curl() {
    void* library = ::dlopen("libcurl.so.4", RTLD_NOW);
    const auto find = [&]<typename Function>(Function& function, const char* name) {
        function = library != nullptr ? reinterpret_cast<Function>(::dlsym(library, name)) : nullptr;
        if (function == nullptr)
            throw std::runtime_error(fmt::format("\"kubernetes\" needs libcurl: {}", ::dlerror()));
    };
    Curl curl{};
    decltype(&curl_global_init) global_init = nullptr;
    find(global_init, "curl_global_init");
    find(curl.init, "curl_easy_init");
    find(curl.cleanup, "curl_easy_cleanup");
    find(curl.reset, "curl_easy_reset");
    find(curl.setopt, "curl_easy_setopt");
    find(curl.perform, "curl_easy_perform");
    find(curl.getinfo, "curl_easy_getinfo");
    find(curl.strerror, "curl_easy_strerror");
    find(curl.append, "curl_slist_append");
    find(curl.free_list, "curl_slist_free_all");
    if (const CURLcode code = global_init(CURL_GLOBAL_DEFAULT); code != CURLE_OK)
        throw std::runtime_error(fmt::format("cannot start libcurl: {}", curl.strerror(code)));
    return curl;
}

}  // namespace

const Curl& Curl::load() {
    static const Curl curl = open_curl();
    return curl;
}

}  // namespace xbabel::kubernetes
