# `packaging/build-image` builds the static binary, and then this.
FROM scratch
COPY rejuvd /usr/bin/rejuvd
VOLUME /var/lib/rejuvd
ENTRYPOINT ["/usr/bin/rejuvd"]
CMD ["run", "--discover"]
