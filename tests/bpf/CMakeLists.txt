xbabel_test(bpf bpf xbabel_dataplane PkgConfig::LIBBPF)
