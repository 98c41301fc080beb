FROM python:3.12-slim AS build
RUN pip install --no-cache-dir uv
WORKDIR /source
COPY . .
RUN UV_PROJECT_ENVIRONMENT=/opt/bigjump uv sync --frozen --no-dev --no-editable --compile-bytecode

FROM python:3.12-slim
COPY --from=build /opt/bigjump /opt/bigjump
RUN useradd --create-home --uid 10001 bigjump
USER bigjump
WORKDIR /home/bigjump
ENV PATH=/opt/bigjump/bin:$PATH NUMBA_CACHE_DIR=/home/bigjump/.cache/numba
RUN python -c "from bigjump.jobs.warm_up import warm_up; warm_up()"
# Made by its user first, so that a new volume belongs to that user too.
RUN mkdir -p -m 700 /home/bigjump/.local/share/bigjump
VOLUME /home/bigjump/.local/share/bigjump
EXPOSE 8000
ENTRYPOINT ["bigjump"]
CMD ["serve", "--host", "0.0.0.0"]
