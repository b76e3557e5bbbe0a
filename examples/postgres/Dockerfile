# Kafka Connect with the sink of pom.xml.
FROM maven:3.9-eclipse-temurin-17 AS sink
WORKDIR /sink
COPY pom.xml ./
RUN mvn --batch-mode --quiet dependency:copy-dependencies -DoutputDirectory=jars

FROM apache/kafka:4.1.1
COPY --from=sink /sink/jars /opt/connectors/jdbc
