FROM python:3.11-slim

# numba keeps compiled kernels here, where the service's user may write.
ENV PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/var/cache/curvestress MPLCONFIGDIR=/var/cache/curvestress CURVESTRESS_HOME=/data

COPY . /source
RUN pip install --no-cache-dir -c /source/constraints.txt /source \
    && rm -rf /source \
    && useradd --system --uid 10001 curvestress \
    && install -d -o curvestress /data /var/cache/curvestress

USER curvestress
RUN python -m workers.warmup && python -c "import matplotlib.font_manager"

# The embedded store. Without a volume it would go with the container.
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["curvestress"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
