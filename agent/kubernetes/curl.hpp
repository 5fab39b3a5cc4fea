// libcurl, loaded on first use. It brings some thirty libraries, which a gateway has no use or memory for.
#pragma once

#include <curl/curl.h>

namespace xbabel::kubernetes {

struct Curl {
    // Throws std::runtime_error if the library is missing.
    static const Curl& load();

    decltype(&curl_easy_init) init;
    decltype(&curl_easy_cleanup) cleanup;
    decltype(&curl_easy_reset) reset;
    decltype(&curl_easy_setopt) setopt;
    decltype(&curl_easy_perform) perform;
    decltype(&curl_easy_getinfo) getinfo;
    decltype(&curl_easy_strerror) strerror;
    decltype(&curl_slist_append) append;
    decltype(&curl_slist_free_all) free_list;
};

}  // namespace xbabel::kubernetes
