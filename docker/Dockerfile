FROM debian:bookworm-slim AS runtime
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 ca-certificates \
    && apt-get clean && rm -rf /var/lib/apt/lists/*


FROM runtime AS build
RUN apt-get update && apt-get install --yes --no-install-recommends python3-venv
WORKDIR /source
# .dockerignore lists what is copied.
COPY . .
RUN python3 -m venv /opt/ssp && /opt/ssp/bin/pip install --no-cache-dir --no-compile --constraint constraints.txt '.[bridge]'

# Remove what the service never imports. By line: libraries for terrain and map projections, for the parts of
# CVXPY and OR-Tools that the solver does not call, for Google's cloud (which chirpstack-api brings), and for installing.
RUN /opt/ssp/bin/pip uninstall --yes \
        rasterio affine click-plugins cligj pyproj \
        osqp scs sparsediffpy pandas \
        google-api-core google-auth proto-plus cryptography pyasn1 pyasn1-modules \
        setuptools pip \
    && find /opt/ssp -type d -name tests -prune -exec rm -r {} + \
    && /opt/ssp/bin/python -m compileall -q /opt/ssp/lib


FROM runtime
RUN useradd --uid 10001 --create-home ssp
COPY --from=build /opt/ssp /opt/ssp
ENV PATH="/opt/ssp/bin:/usr/local/bin:/usr/bin:/bin"
USER 10001
WORKDIR /home/ssp
EXPOSE 8000
CMD ["ssp", "serve", "--host", "0.0.0.0"]
