FROM python:3.12-slim

WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY documents documents
COPY solver solver
COPY service service
COPY api api
COPY client client
COPY importers importers
COPY propagation propagation
COPY simulator simulator
COPY cli cli
RUN python -m venv /opt/ssp && /opt/ssp/bin/pip install --no-cache-dir --constraint constraints.txt .
RUN useradd --uid 10001 --create-home ssp

ENV PATH="/opt/ssp/bin:$PATH"
USER 10001
WORKDIR /home/ssp
EXPOSE 8000
CMD ["ssp", "serve", "--host", "0.0.0.0"]
