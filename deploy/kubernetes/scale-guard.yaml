# Refuses to lower the number of DB servers, whether by kubectl apply or kubectl scale: the pods that would go may hold
# every copy of a shard. scale-down.sh cleans them out first, and says so with an annotation that names the StatefulSet's
# generation. The change raises the generation, so the annotation counts once.
#
# Both resources are cluster-wide, and guard every namespace that has Zutano. They need Kubernetes 1.30.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: zutano-scale-guard
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [apps]
        apiVersions: [v1]
        operations: [UPDATE]
        resources: [statefulsets, statefulsets/scale]
        resourceNames: [zutano-dbserver]
  variables:
    - { name: before, expression: "oldObject.spec.?replicas.orValue(0)" }
    - { name: after, expression: "object.spec.?replicas.orValue(0)" }
    - name: isCleanedOut
      expression: >-
        has(oldObject.metadata.generation) &&
        object.metadata.?annotations[?'zutano/scale-down-of'].orValue('') == string(oldObject.metadata.generation)
  validations:
    - expression: variables.after >= variables.before || variables.isCleanedOut
      messageExpression: >-
        'this would remove DB servers without a clean-out: set replicas to ' + string(variables.before) +
        ' in your manifests, or run scale-down.sh ' + string(variables.after)
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: zutano-scale-guard
spec:
  policyName: zutano-scale-guard
  validationActions: [Deny]
